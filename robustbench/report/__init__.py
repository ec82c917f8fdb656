"""Tables, profiles and the HTML report, made from the table of runs alone."""
