"""The colours of every figure."""

# Okabe and Ito's, which readers with any colour blindness can tell apart.
BLUE, VERMILION, SKY = "#0072B2", "#D55E00", "#56B4E9"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY)
INK, GREY, PALE = "#1f2933", "#66727f", "#e4e8ec"
