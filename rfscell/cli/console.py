"""What every command shares: the terminal."""

from rich.console import Console

# Markup is off because file and column names are the user's text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
error_console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)
