"""Fuzz targets for every parser. `make fuzz` drives them with atheris, and the tests with seeds."""
