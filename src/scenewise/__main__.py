"""``python -m scenewise``, which is also how ``torchrun`` starts it."""

from scenewise.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
