"""The changes of a state from which moves, kicks and starts are built."""
