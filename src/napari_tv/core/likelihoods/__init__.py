"""How the data scatter around what an operator predicts: one file a kind of noise."""
