"""The detection methods that `auto` chooses among. `table.py` lists them."""
