"""Does each interval hold the true value as often as it claims? Run `make calibrate`."""
