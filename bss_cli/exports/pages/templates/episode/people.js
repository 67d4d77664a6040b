// Each person's name, time and buttons; and the bar that gives the chosen turn to someone else.

/** A menu of people that calls `pick` with one's number. */
function peopleMenu(edits, label, prompt, people, pick) {
  const title = (k) => (k < edits.names.length ? edits.title(k) : "a new person");
  const options = people.map((k) => element("option", { value: k }, title(k)));
  const menu = element("select", {}, element("option", { value: "", hidden: true }, prompt), ...options);
  menu.onchange = () => pick(Number(menu.value));
  menu.setAttribute("aria-label", label);
  return menu;
}

function nameField(edits, k) {
  const field = element("input", { value: edits.title(k), dir: "auto", title: "Rename" });
  field.setAttribute("aria-label", `Name of ${edits.title(k)}`);
  field.onkeydown = ({ key }) => {
    if (key === "Escape") field.value = edits.title(k);
    if (key === "Enter" || key === "Escape") field.blur();
  };
  field.onchange = () => {
    const name = field.value.trim();
    field.value = edits.title(k);
    setTimeout(() => edits.rename(k, name)); // a field cannot be removed while it loses the focus
  };
  return field;
}

function showPeople(data, deck, edits) {
  const spoken = (turns) => turns.reduce((sum, { start, end }) => sum + end - start, 0);

  function card(k) {
    const [facts, title, tracks] = [data.people[k] ?? {}, edits.title(k), edits.tracksOf(k)];
    const seconds = spoken(edits.turns.filter(({ person }) => person === k));
    const share = data.has_turns ? ` · ${Math.round((100 * seconds) / (spoken(edits.turns) || 1))}%` : "";
    const gain = facts.overlap_db == null ? "" : ` · ${facts.overlap_db.toFixed(0)} dB in overlaps`;
    const others = edits.people.filter((other) => other !== k);
    const [start, end] = facts.sample ?? [];
    const toggleSolo = () => {
      const rest = [...deck.solos].filter((track) => !tracks.includes(track));
      deck.solo(rest.length < deck.solos.size ? rest : [...rest, ...tracks]);
    };
    const actions = [
      facts.sample ? button("Sample", `Sample of ${title}`, () => deck.play(start, { tracks: [k], end }), "sample") : null,
      button("Solo", `Solo ${title}`, toggleSolo, "solo"),
      data.has_turns && others.length
        ? peopleMenu(edits, `Merge ${title} into`, "Merge", others, (other) => edits.merge(k, other))
        : null,
    ];
    return element(
      "div",
      { className: "person", style: colour(k), title: facts.file ?? "", tracks },
      data.has_turns ? nameField(edits, k) : element("b", {}, title),
      element("span", { className: "faint" }, clock(seconds) + share, element("span", { className: "optional" }, gain)),
      element("span", { className: "actions" }, ...actions),
    );
  }

  function drawSolos() {
    document.querySelectorAll(".person").forEach((card, k) => {
      const isSolo = card.tracks.every((track) => deck.solos.has(track));
      card.querySelector(".solo").setAttribute("aria-pressed", isSolo);
      const isMuted = card.tracks.every((track) => deck.voices[track].muted);
      one(".rows").children[k].classList.toggle("muted", isMuted);
    });
  }

  function draw() {
    const checks = data.marks.length ? [element("div", { className: "checks faint" }, "To check")] : [];
    one(".people").replaceChildren(...edits.people.map(card), ...checks);
    drawSolos();
  }

  edits.addEventListener("change", draw);
  deck.addEventListener("change", drawSolos);
  draw();
}

function showChosen(timeline, edits) {
  const draw = () => {
    const turn = timeline.chosen;
    if (!turn) return one("#chosen").replaceChildren("Click a turn to hear it, or to give it to someone else.");
    const others = [...edits.people.filter((k) => k !== turn.person), edits.names.length];
    one("#chosen").replaceChildren(
      element("bdi", {}, edits.title(turn.person)),
      `, ${clock(turn.start)} to ${clock(turn.end)} `,
      peopleMenu(edits, "Give this turn to", "Give to", others, (k) => edits.give(turn, k)),
      button("Split here", "Split this turn at the needle", () => timeline.split()),
    );
  };
  timeline.addEventListener("choose", draw);
  draw();
}
