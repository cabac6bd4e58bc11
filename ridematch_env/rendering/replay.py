"""`replay`, which writes a day as a page or as a GIF."""

from collections.abc import Mapping
from os import PathLike

from ..core import Instance, Outcome, Policy, write_atomically
from .gif import animate
from .page.document import ReplayPage
from .playback import Playback, check_players, check_target


def replay(
    instance: Instance,
    policies: Mapping[str, Policy],
    path: str | PathLike[str],
    *,
    fps: float = 4,
    start_minute: float = 0,
    end_minute: float | None = None,
    every: int | None = None,
    overwrite: bool = False,
) -> dict[str, Outcome]:
    """Let one fresh policy, or two side by side, play the whole day, and write it to `path`.

    `policies` maps each title to its policy. A path that ends in .html gets the replay page, and
    one that ends in .gif an animation. Either plays every `every`-th period from `start_minute` to
    `end_minute`, and the last; by default all of them, or as many as a GIF has room for. The
    page's slider always covers the whole day.
    """
    check_players(instance, policies)
    playback = Playback.of(instance, fps, start_minute, end_minute, every)
    target = check_target(path, overwrite, ".html", ".htm", ".gif")
    if target.suffix.lower() != ".gif":
        page = ReplayPage(instance, policies, playback)
        page.save(target, overwrite=overwrite)
        return page.outcomes
    content, outcomes = animate(instance, policies, playback)
    # A slow policy leaves time for the file to appear.
    write_atomically(check_target(target, overwrite, ".gif"), content)
    return outcomes
