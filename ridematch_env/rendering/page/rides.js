// With several seats no period has an exact regret, so STAT's own day stands in for hindsight.

function statScene(period) {
  day.statBookings ??= day.stat
    .map((pair) => ({ pair, start: opens(pair), end: closes(pair) + 1, fate: "departed" }))
    .sort((a, b) => a.start - b.start);
  return { ...sceneOf({ bookings: day.statBookings, losses: [] }, period), isBest: true };
}

function matchesByPeriod({ bookings }) {
  const matches = new Array(day.periods).fill(0);
  for (const { start } of bookings) matches[start]++;
  return matches;
}

function itinerary({ stops }) {
  const steps = stops.map(({ rider, isPickup }) => `${isPickup ? "pick up" : "drop off"} ${rider.label}`);
  return stops.length > 2 && element("small", {}, steps.join(", "));
}

function rideDetails({ name, scene, reward }, period) {
  const best = scene.best.matched.map((pair) => [pairCell(pair), worthCell(pair)]);
  return [
    element("h2", { id: "verdict" }, `${timeOf(period)}: ${name} earned ${amount(reward[period])}`),
    note("With several seats, the page gives no regret or best move for a single period. ",
      "STAT plays its own day, knowing all of it, so other requests may be free for it."),
    ...allMoves(scene),
    element("h3", { className: "best" }, "STAT's matches"),
    best.length ? table("", null, best) : note("None."),
  ];
}

// The heading, the result and the progress above a map.
function rideCaptions(policy, scene, earned) {
  if (scene.isBest) {
    return ["STAT", "the best plan for the whole day", `Its own day, not a move from ${policy.name}'s state`];
  }
  const [gap, occupancy] = [policy.gap, policy.occupancy].map(formats[2].format);
  const result = `gap ${gap}%, ${lost(policy.lost)} lost in the day${savedText(policy)}`;
  return [policy.name, `${result}, occupancy ${occupancy}`, `So far: ${amount(earned)} earned`];
}
