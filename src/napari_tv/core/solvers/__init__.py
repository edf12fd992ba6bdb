"""One file a method. Each is a `driver.Solver`; the driver decides when it stops."""
