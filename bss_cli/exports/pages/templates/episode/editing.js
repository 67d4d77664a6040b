// The toolbar for editing the selected turn, and the button that marks a cut.

function showChosen(timeline, edits) {
  const label = element("span");
  const menu = peopleMenu(edits, "Give to", (k) => edits.give(timeline.chosen, k));
  const controls = element(
    "span",
    { className: "actions" },
    menu,
    button("Split", "Split this turn at the playhead", () => timeline.split()),
    button("Delete", "Delete this turn", () => edits.delete(timeline.chosen)),
  );
  const draw = () => {
    const turn = timeline.chosen;
    controls.hidden = !turn;
    if (!turn) return label.replaceChildren("Click a turn to hear it or to edit it.");
    label.replaceChildren(element("bdi", {}, edits.title(turn.person)), `, ${clock(turn.start)} to ${clock(turn.end)}`);
    menu.offer("Give this turn to", [...edits.people.filter((k) => k !== turn.person), edits.names.length]);
  };
  one("#chosen").append(label, controls);
  timeline.addEventListener("choose", draw);
  draw();
}

/**
 * The Cut button cuts the selected words. With no selection, two clicks mark a start and an end.
 */
function showCutting(deck, edits) {
  const control = one("#cut");
  let start = null;

  function selectedWords() {
    const selection = getSelection();
    if (selection.isCollapsed || !one("#transcript")) return [];
    const range = selection.getRangeAt(0);
    return [...document.querySelectorAll(".word")].filter((span) => range.intersectsNode(span)).map(({ word }) => word);
  }

  function draw() {
    const hasWords = !getSelection().isCollapsed && one("#transcript")?.contains(getSelection().anchorNode);
    control.textContent = hasWords ? "Cut these words" : start === null ? "Cut from here" : `Cut from ${clock(start)} to here`;
    control.setAttribute("aria-pressed", start !== null);
  }

  control.onpointerdown = (event) => event.preventDefault(); // keeps the selection
  control.onclick = () => {
    const words = selectedWords();
    if (words.length) {
      edits.cut(Math.min(...words.map((word) => word.start)), Math.max(...words.map((word) => word.end)));
      getSelection().removeAllRanges();
    } else if (start !== null) edits.cut(start, deck.time);
    start = words.length || start !== null ? null : deck.time;
    draw();
  };
  document.addEventListener("selectionchange", draw);
  // Playback skips a cut when it reaches it. Clicking inside the cut still plays it.
  let last = 0;
  deck.addEventListener("seek", () => (last = deck.time));
  deck.addEventListener("time", () => {
    const cut = edits.cuts.find(({ start, end }) => last < start && start <= deck.time && deck.time < end);
    last = deck.time;
    if (cut) deck.seek(cut.end);
  });
  draw();
}
