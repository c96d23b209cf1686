"""`python -m fmu_builder` is the `fmu-builder` command."""

from fmu_builder.cli import main

if __name__ == "__main__":
    main()
