"""Reading a user's own files: tables, arrays, models and the paper's authors' text files."""
