// Keyboard shortcuts. They control the full-length player, unless an excerpt was played last.

function listenToKeys(data, deck, edits, timeline) {
  /** Solo the next or previous person. The cycle includes one step in which everyone is heard. */
  function nextPerson(step) {
    const choices = [[], ...edits.people.map((k) => edits.tracksOf(k))];
    const now = choices.findIndex((tracks) => tracks.join() === [...deck.chosen].join());
    deck.solo(choices.at((Math.max(now, 0) + step) % choices.length));
  }

  function goTo(turn) {
    if (!turn) return;
    timeline.choose(turn.id);
    deck.seek(turn.start);
  }

  const skip = (seconds) => deck.seek(deck.time + seconds);
  const actions = {
    " ": () => deck.toggle(),
    o: () => one("#original").click(),
    j: () => nextPerson(1),
    k: () => nextPerson(-1),
    ArrowLeft: ({ shiftKey }) => skip(shiftKey ? -60 : -5),
    ArrowRight: ({ shiftKey }) => skip(shiftKey ? 60 : 5),
    ",": () => skip(-1),
    ".": () => skip(1),
    n: () => goTo(edits.turns.find(({ start }) => start > deck.time + 0.01)),
    p: () => goTo(edits.turns.findLast(({ start }) => start < deck.time - 0.7)),
    "+": () => timeline.zoom(3),
    "=": () => timeline.zoom(3),
    "-": () => timeline.zoom(1 / 3),
  };
  Object.assign(actions, { x: () => one("#cut").click(), u: () => edits.undo(), U: () => edits.redo() });
  if (data.has_words) Object.assign(actions, { "/": () => one("#search").select(), e: () => one("#correct").click() });
  if (data.has_turns) {
    const remove = () => timeline.chosen && edits.delete(timeline.chosen);
    Object.assign(actions, { s: () => timeline.split(), Delete: remove, Backspace: remove });
    for (let k = 0; k < 9; k++) {
      actions[k + 1] = () => timeline.chosen && k in edits.people && edits.give(timeline.chosen, edits.people[k]);
    }
  }

  document.addEventListener("keydown", (event) => {
    if (document.body.dataset.keys !== "episode" || event.target.matches("input, select")) return;
    const isCommand = event.ctrlKey || event.metaKey;
    const withCommand = event.key.toLowerCase() === "z" && (event.shiftKey ? "U" : "u");
    const action = !event.altKey && actions[isCommand ? withCommand : event.key];
    if (!action) return;
    event.preventDefault();
    action(event);
  });

  // The excerpt players and the full-length player never play at the same time.
  const takeKeys = () => {
    document.body.dataset.keys = "episode";
    document.querySelectorAll(".track audio").forEach((player) => player.pause());
  };
  one("#episode").addEventListener("pointerdown", () => (document.body.dataset.keys = "episode"));
  deck.addEventListener("seek", takeKeys);
  document.querySelectorAll(".track audio").forEach((player) => {
    player.addEventListener("play", () => {
      document.body.dataset.keys = "excerpt";
      deck.pause();
    });
  });
  takeKeys();
}
