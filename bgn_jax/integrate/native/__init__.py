"""The time loops in C++, for plain P1 curve shortening."""
