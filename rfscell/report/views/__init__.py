"""The dashboard's views, one a module: each prepares its tables from a store, and draws them."""
