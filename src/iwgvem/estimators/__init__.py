"""One file a method, one shared signature and one registry."""
