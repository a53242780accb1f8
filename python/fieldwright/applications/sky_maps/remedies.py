"""The options of `sky` that mend each kind of misfit."""

_NOISE = "Check --noise, which is that of one pixel, with its unit and --noise-kind."


def remedies(*, linked: bool, has_power: bool, stokes: str) -> dict[str, str]:
    if not has_power:
        excess = "If there are sources or foregrounds, cut them with --mask."
        spectrum = "Raise --smoothness, or cut what is not Gaussian with --mask."
    else:
        excess = "If the map is sharper than the model, check --beam and --no-pixel-window."
        spectrum = (
            "--power is that of the map's logarithm. Check it, or omit it to have it inferred."
            if linked
            else "Check --unit, --power-unit, --power-kind, --power-column and --noise, and cut "
            "foregrounds with --mask; or omit --power to have the spectrum inferred."
        )
    noise = _NOISE + " That of Q and U is --pol-noise." * (stokes == "IQU")
    if stokes != "I" and has_power:
        sign = " A wrong sign of U turns E into B; see --pol-convention."
        excess, spectrum = excess + sign, spectrum + sign
    return {
        "noise_too_small": f"{noise} {excess}",
        "noise_too_large": f"{noise} If the map was smoothed, pass --beam and --add-noise.",
        "spectrum": spectrum,
        "beam": "Pass --beam, or --pixel-window.",
        "mean": "Subtract the map's monopole, or pass --power, with which it is fitted.",
        "outliers": "Cut them with --mask.",
    }
