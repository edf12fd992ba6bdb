"""Finding a picture's blur from the picture itself. `search.find` is the way in."""
