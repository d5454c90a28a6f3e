"""From a file, a table or an array to a `Study`: a padded tensor of scores with its labels."""
