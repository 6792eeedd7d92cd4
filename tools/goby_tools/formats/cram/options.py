"""The options of CRAM output. htslib reads a bad value as zero, so they are checked here."""

from collections.abc import Mapping

from goby_py.errors import UsageError

_SWITCH, _COUNT = range(2), range(1, 1 << 31)
_NEWER_CODECS = ("use_tok", "use_fqz", "use_arith")
_OPTIONS: dict[str, range | tuple[str, ...]] = {
    # htslib applies them in this order, and the first two set the defaults of others.
    "version": ("2.1", "3.0", "3.1"),
    "profile": ("fast", "normal", "small", "archive"),
    "level": range(10),
    "seqs_per_slice": _COUNT,
    "bases_per_slice": _COUNT,
    "slices_per_container": range(1, 1001),
    "embed_ref": range(3),
    **dict.fromkeys(("no_ref", "multi_seq_per_slice", "store_md", "store_nm", "lossy_names"), _SWITCH),
    **dict.fromkeys(("use_bzip2", "use_lzma", "use_rans", *_NEWER_CODECS), _SWITCH),
}


def checked(given: Mapping[str, str], level: int | None) -> dict[str, str]:
    for key, value in given.items():
        if key not in _OPTIONS:
            raise UsageError(f"CRAM has no option {key!r}; it has {', '.join(_OPTIONS)}")
        if isinstance(allowed := _OPTIONS[key], tuple):
            if value not in allowed:
                raise UsageError(f"expected CRAM's {key} to be one of {', '.join(allowed)}, found {value!r}")
        elif not (value.isascii() and value.isdigit() and len(value) < 20 and int(value) in allowed):
            raise UsageError(f"expected CRAM's {key} to be from {allowed[0]} to {allowed[-1]:,}, found {value!r}")
    # By default htslib drops MD and NM, and later makes up its own.
    options = {"store_md": "1", "store_nm": "1"}
    options |= {key: str(int(value)) if value.isdigit() else value for key, value in given.items()}
    if level is not None and options.setdefault("level", str(level)) != str(level):
        raise UsageError(f"--level {level} contradicts --option level={options['level']}")
    for key in _NEWER_CODECS:
        if options.get(key) == "1" and options.setdefault("version", "3.1") != "3.1":
            raise UsageError(f"{key} needs CRAM 3.1, not {options['version']}")
    if options.get("no_ref") == "1" and options.get("embed_ref", "0") != "0":
        raise UsageError("no_ref=1 leaves no reference to embed")
    return options


def format_argument(options: Mapping[str, str]) -> str:
    listed = (options[key] if key == "profile" else f"{key}={options[key]}" for key in _OPTIONS if key in options)
    return ",".join(["cram", *listed])
