"""Between a family with its named values and the compiled code that runs it."""
