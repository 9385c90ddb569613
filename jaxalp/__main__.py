"""`python -m jaxalp`."""

if __name__ == "__main__":
    try:
        from jaxalp.cli import main
    except KeyboardInterrupt:
        raise SystemExit(130) from None  # `Exit.INTERRUPTED`, which may not have loaded yet
    raise SystemExit(main())
