// The side panel: a period beside hindsight, or one request's story.

const LOSSES_SHOWN = 3;
const CHOICES_SHOWN = 6;

// Strings become text nodes, so nothing from a user's file is ever read as HTML.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}
const note = (...children) => element("p", { className: "note" }, ...children);
const link = (text, onclick) => element("button", { className: "link", onclick }, text);
const timeLink = (period) => link(timeOf(period), () => show({ period }));
const nameOf = (request) => `${request.isDriver ? "Driver" : "Rider"} ${request.id}`;
const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`;

function requestLink(request) {
  const className = `link ${request.isDriver ? "driver" : "rider"}`;
  const onclick = () => show({ request });
  return element("button", { className, onclick, title: nameOf(request) }, request.label);
}

const requestLinks = (requests) => requests.map((request, i) => [i && " ", requestLink(request)]);

function table(className, header, lines) {
  const line = (tag) => (cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("table", { className }, header && line("th")(header), lines.map(line("td")));
}

function periodDetails({ name, scene, regret }, period) {
  const totals = (kind) => [scene, scene.best].map((side) => count(side[kind].length));
  const { expanded } = state;
  const listed = expanded ? scene.losses : scene.losses.slice(0, LOSSES_SHOWN);
  const rest = scene.losses.slice(listed.length);
  const verdict = regret[period] > 0 ? `lost ${lost(regret[period])}` : "lost nothing";
  return [
    element("h2", { id: "verdict" }, `${timeOf(period)}: ${name} ${verdict}`),
    table("totals", ["From this state", "Policy", "Hindsight"], [
      ["Matches", ...totals("matched")],
      ["Unmatches", ...totals("unmatched")],
    ]),
    !listed.length && note("Even knowing the rest of the day, no move would have been better."),
    ...listed.map((loss, rank) => lossCard(loss, rank + 1, period)),
    rest.length && note(`${count(rest.length)} more lost ${lost(total(rest.map((l) => l.km)))}.`),
    ...(expanded ? allMoves(scene) : []),
    link(expanded ? "Show less" : "Show every move", () => show({ expanded: !expanded })),
  ];
}

function lossCard(loss, rank, period) {
  const chosen = loss === state.loss;
  const onclick = () => {
    show({ loss: chosen ? null : loss, withHindsight: true });
    frame(chosen ? [] : loss.choices.flatMap(({ pair }) => ends(pair)));
  };
  const listed = chosen || state.expanded ? loss.choices : loss.choices.slice(0, CHOICES_SHOWN);
  const lines = listed.map(({ pair, policy, hindsight }) => {
    const active = [policy, hindsight].some((verb) => verb === "unmatch" || verb === "rematch");
    const idle = active ? "keep" : closes(pair) === period ? "let go" : "wait";
    const word = (verb, text) => element("span", { className: verb }, text);
    const words = hindsight === "later"
      ? ["", word("best", `at ${timeOf(Math.max(opens(pair), period + 1))}`)]
      : [word(policy, policy || idle), word("best", hindsight || (active ? "keep" : "skip"))];
    return [pairCell(pair), worthCell(pair), ...words];
  });
  const hidden = loss.choices.length - listed.length;
  return element("section", { className: "loss" },
    element("button", { onclick, ariaPressed: `${chosen}` },
      element("b", { className: "badge" }, `${rank}`),
      element("b", {}, `lost ${lost(loss.km)}`),
      element("small", {}, chosen ? "Back to the city" : "Show on the maps")),
    table("choices", ["Pair", worthHeading(), "Policy", "Hindsight"], lines),
    hidden && link(`and ${plural(hidden, "more pair")}`, onclick));
}

const pairCell = (pair) => [requestLinks(ends(pair)), itinerary(pair), doom(pair)];

const worthHeading = () => (day.unit ? "Saves" : "Value");
const worthCell = (pair) =>
  day.unit ? km(pair.savings) : [amount(pair.value), element("small", {}, `saves ${km(pair.savings)}`)];

function doom(pair) {
  const quitters = ends(pair).filter(({ cancelled }) => (cancelled ?? Infinity) <= closes(pair));
  const text = quitters.map(({ label, cancelled }) => `${label} cancels at ${timeOf(cancelled)}`);
  return text.length && element("small", {}, text.join(", "));
}

function allMoves(scene) {
  const lines = MOVES.flatMap((kind) =>
    scene[kind].map((pair) => [pairCell(pair), worthCell(pair), kind]));
  return [element("h3", {}, "Every move"), lines.length ? table("", null, lines) : note("None.")];
}

function story(request) {
  const { pairs, candidates, stat } = request;
  const mate = (pair) => requestLinks(partners(pair, request));
  const length = request.km === null ? " that no road serves" : ` of ${km(request.km)}`;
  const lines = pairs.toSorted((a, b) => valueOf(b) - valueOf(a)).map((pair) => [
    [mate(pair), itinerary(pair), doom(pair)],
    worthCell(pair),
    [timeLink(opens(pair)), "–", timeLink(closes(pair))],
  ]);
  return [
    link("← Back to the period", () => show({ request: null })),
    element("h2", {}, nameOf(request)),
    element("p", {}, "Came at ", timeLink(request.first), ` for a trip${length}, `,
      `to leave from ${clock(request.departure)} and arrive by ${clock(request.arrival)}. `,
      request.cancelled !== null && ["Cancelled at ", timeLink(request.cancelled), "."]),
    ...day.policies.flatMap((policy) => [element("h3", {}, policy.name), events(policy, request)]),
    element("h3", { className: "best" }, "Under STAT"),
    element("p", { id: "stat" },
      stat ? ["Matched with ", mate(stat), " at ", timeLink(opens(stat)), "."] : "No partner."),
    element("h3", {}, plural(candidates, "candidate")),
    pairs.length < candidates && note(`The best and the used ones: ${count(pairs.length)}.`),
    lines.length && table("candidates", [day.hasRides ? "Partners" : "Partner", worthHeading(), "Open"], lines),
  ];
}

function events(policy, request) {
  const own = policy.bookings.filter(({ pair }) => ends(pair).includes(request));
  const lines = own.flatMap(({ pair, start, end, fate, profit, cost }) => {
    const line = (period, verb, gain) =>
      [timeLink(period), [`${verb} `, requestLinks(partners(pair, request))], gain];
    return [
      line(start, "matched with", `${profit < 0 ? "−" : "+"}${amount(Math.abs(profit))}`),
      fate === "departed"
        ? line(end - 1, "locked in with")
        : line(end, `${fate} from`, `−${amount(cost)}`),
    ];
  });
  return lines.length ? table("events", null, lines) : element("p", {}, "Never matched.");
}
