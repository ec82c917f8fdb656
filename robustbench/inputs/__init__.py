"""A user's file, DataFrame or graph becomes an instance."""
