"""Problems with a few parameters and a known posterior, on which methods are measured."""
