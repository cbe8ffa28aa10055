"""The metering laws. `registry` lists them, and `interface` says what each must be."""
