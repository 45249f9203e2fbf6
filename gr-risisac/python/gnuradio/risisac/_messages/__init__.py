"""Records, commands and stream tags as PMTs."""
