"""Networks small enough to check by eye."""

TWO_NODES = "node_id,x_coord,y_coord\n1,4,52\n2,4,52.01\n"


def speeds(roads):
    """The km/h of each link, by whether it heads north."""
    net = roads.network
    north = net.points[net.head, 0] > net.points[net.tail, 0]
    kmh = (3.6 * net.metres / net.seconds).round(1)
    return kmh[north].tolist(), kmh[~north].tolist()


def osm(tags):
    """One way that heads north, from tags such as "highway=primary, oneway=yes"."""
    pairs = "".join('<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in tags.split(", "))
    # The way comes first, and its last node is outside the extract.
    return (
        f'<osm version="0.6"><way id="1"><nd ref="-1"/><nd ref="2"/><nd ref="3"/>{pairs}</way>'
        '<node id="2" lat="52.01" lon="4"/><node id="-1" lat="52" lon="4"/></osm>'
    )
