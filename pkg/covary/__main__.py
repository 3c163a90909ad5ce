"""``python -m covary`` is the ``covary`` command."""

from covary._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
