"""The colours of frames and of the replay page. Each kind of mark also has a shape of its own."""

Colour = tuple[int, ...]

# Okabe and Ito's colour-blind-safe hues.
DRIVER, RIDER, MATCH, UNMATCH = (86, 180, 233), (230, 159, 0), (0, 114, 178), (213, 94, 0)
DISSOLVED, HINDSIGHT = (204, 121, 167), (0, 158, 115)

INK, MUTED, ACTIVE, PAST = (34, 38, 44), (98, 104, 112), (104, 110, 120), (224, 224, 218)
PAPER, LAND, ROAD = (255, 255, 255), (246, 246, 242), (211, 210, 202)
