"""``python -m bayesvine`` is the ``bayesvine`` command."""

from bayesvine.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
