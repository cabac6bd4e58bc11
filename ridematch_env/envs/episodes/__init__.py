"""Which day comes next and how large it is: arguments, presets, sampling and padding."""

from .source import Episodes as Episodes
