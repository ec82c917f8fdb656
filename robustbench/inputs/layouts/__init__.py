"""From a grid with its roles to a `Table`. No role is guessed here."""
