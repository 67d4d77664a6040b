// Who is who and whose each turn is, with undo.
// A turn's `track` is the file that holds its sound and words, and its `person` is whose it now is.

const SHORTEST_TURN_SECONDS = 0.1;

class Edits extends EventTarget {
  #steps = []; // what the user did, as [method, ...arguments]; a reload plays them again
  #undone = [];

  constructor(people, store) {
    super();
    const turns = people.flatMap(({ turns }, k) => turns.map(([start, end]) => ({ start, end, track: k, person: k })));
    this.first = { names: people.map(({ name }) => name), turns: turns.sort((a, b) => a.start - b.start) };
    this.store = store;
    this.#steps = store.read() ?? [];
    this.#replay();
  }

  get isEdited() {
    return this.#steps.length > 0;
  }

  get canRedo() {
    return this.#undone.length > 0;
  }

  /** The people who still have a turn, and those who never had one. */
  get people() {
    const speaks = (turns, k) => turns.some(({ person }) => person === k);
    const isSilentSource = (k) => k < this.first.names.length && !speaks(this.first.turns, k);
    return [...this.names.keys()].filter((k) => speaks(this.turns, k) || isSilentSource(k));
  }

  title(person) {
    return this.names[person] || `Source ${person + 1}`;
  }

  /** The tracks that hold most of a person's sound. */
  tracksOf(person) {
    const tracks = new Set(this.turns.filter((turn) => turn.person === person).map(({ track }) => track));
    const own = [...tracks].filter((track) => track === person || !this.people.includes(track));
    return own.length ? own : tracks.size ? [...tracks] : [person];
  }

  /** A name that someone else has makes the two one person, as it would in the saved file. */
  rename(person, name) {
    const isSame = (k) => k !== person && this.title(k).toLowerCase() === name.toLowerCase();
    const namesake = this.people.find(isSame);
    if (namesake !== undefined) this.merge(person, namesake);
    else if (name && name !== this.title(person)) this.#do("rename", person, name);
  }

  merge(person, other) {
    this.#do("merge", person, other);
  }

  /** A `person` after the last one is a new one. */
  give(turn, person) {
    if (turn.person !== person) this.#do("give", this.turns.indexOf(turn), person);
  }

  split(turn, time) {
    const isInside = turn.start + SHORTEST_TURN_SECONDS < time && time < turn.end - SHORTEST_TURN_SECONDS;
    if (isInside) this.#do("split", this.turns.indexOf(turn), Number(time.toFixed(3)));
  }

  undo() {
    this.#undone.push(...this.#steps.splice(-1));
    this.#replay();
  }

  redo() {
    this.#steps.push(...this.#undone.splice(-1));
    this.#replay();
  }

  #do(...step) {
    this.#steps.push(step);
    this.#undone = [];
    this.#replay();
  }

  #replay() {
    const names = [...this.first.names];
    const turns = this.first.turns.map((turn) => ({ ...turn }));
    for (const [kind, k, value] of this.#steps) {
      if (kind === "rename") names[k] = value;
      if (kind === "merge") turns.filter(({ person }) => person === k).forEach((turn) => (turn.person = value));
      if (kind === "give") names[(turns[k].person = value)] ??= "";
      if (kind === "split") {
        turns.push({ ...turns[k], start: value });
        turns[k].end = value;
        turns.sort((a, b) => a.start - b.start);
      }
    }
    Object.assign(this, { names, turns });
    this.store.write(this.#steps);
    this.dispatchEvent(new Event("change"));
  }
}
