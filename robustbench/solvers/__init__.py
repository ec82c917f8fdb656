"""Each named solver as instance in, result out."""
