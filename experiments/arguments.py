"""What the experiments' command lines share."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError

import jaxalp


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number, 1 or more, not {text!r}")
    return int(text)


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise ArgumentTypeError(f"expected a finite number above 0, not {text!r}")
    return float(text)


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        choices=["cpu", "gpu", "tpu"],
        default="cpu",
        help="where JAX runs, on all devices of that kind (default: cpu)",
    )


def require_device(parser: ArgumentParser, device: str) -> None:
    """End with an error, before any work is done, if there is no such device."""
    try:
        with jaxalp.use_devices(device):
            pass
    except jaxalp.ModelError as error:
        parser.error(str(error))


def add_counts(parser: ArgumentParser, *options: tuple[str, int, str]) -> None:
    """Each option is a flag, its default and its meaning."""
    for flag, default, meaning in options:
        meaning = f"{meaning} (default: {default:,})"
        parser.add_argument(flag, type=count, default=default, metavar="N", help=meaning)
