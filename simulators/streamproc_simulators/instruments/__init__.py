"""Virtual instruments that sample ambit fields."""
