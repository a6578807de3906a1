"""The dark and the light colours."""

from textual.theme import Theme

DARK = Theme(
    name="pvstation-dark",
    primary="#5ab4f0",
    secondary="#b39ddb",
    accent="#ffb454",
    success="#6fd08c",
    warning="#f2cf4a",
    error="#ff6b6b",
    foreground="#dde3ea",
    background="#11161d",
    surface="#19212b",
    panel="#243040",
    variables={"footer-key-foreground": "#ffb454", "footer-background": "#19212b"},
)
LIGHT = Theme(
    name="pvstation-light",
    primary="#0b63b0",
    secondary="#6f42c1",
    accent="#b85400",
    success="#1a7f37",
    warning="#946200",
    error="#c4202c",
    foreground="#1d2630",
    background="#fbfbf8",
    surface="#eef0f0",
    panel="#dbe1e6",
    dark=False,
    variables={"footer-key-foreground": "#b85400", "footer-background": "#eef0f0"},
)
