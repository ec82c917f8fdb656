"""The instance type, its generators, and file readers and writers."""
