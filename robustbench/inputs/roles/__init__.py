"""The one step that gives each row and column of a grid its role: `decide`, which returns `Roles`.

What the options state is taken as it is. The rest is guessed from evidence, and where a second
reading is as likely, the step stops and prints the options for each.
"""
