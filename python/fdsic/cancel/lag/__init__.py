"""Finding the lag between tx and rx, and walking the two streams side by side."""
