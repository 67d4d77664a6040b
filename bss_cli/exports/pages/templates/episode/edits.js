// The people, turns and words after the user's edits, with undo. The operations mirror those in
// revisions/edits/operations.py, and must have the same effects. A turn's `track` is the file that
// holds its audio, and its `person` is its speaker after the edits.

const SHORTEST_TURN_SECONDS = 0.1;

const middle = ({ start, end }) => (start + end) / 2;
const toMs = (seconds) => Number(seconds.toFixed(3));

class Edits extends EventTarget {
  #steps = []; // the undo stack; each step is a list of operations
  #undone = [];

  constructor(data, store) {
    super();
    Object.assign(this, { data, store });
    store.watch(() => this.#load()); // so that all tabs show the same edits
    this.#load();
  }

  get operations() {
    return this.#steps.flat();
  }

  get canRedo() {
    return this.#undone.length > 0;
  }

  /** The people to show: those with a turn, and the owners of tracks that never had any turns. */
  get people() {
    const spoke = new Set(this.data.has_turns ? this.data.turns.map(({ track }) => track) : []);
    const silent = this.owners.filter((_, track) => !spoke.has(track));
    return [...new Set([...this.turns.map(({ person }) => person), ...silent])].sort((a, b) => a - b);
  }

  title(person) {
    return this.names[person] || `Source ${person + 1}`;
  }

  /** The tracks that hold most of a person's sound. */
  tracksOf(person) {
    const people = this.people;
    const tracks = [...new Set(this.turns.filter((turn) => turn.person === person).map(({ track }) => track))];
    const own = tracks.filter((track) => track === person || !people.includes(track));
    return own.length ? own : tracks.length ? tracks : [person];
  }

  isCut(time) {
    return this.cuts.some(({ start, end }) => start <= time && time <= end);
  }

  /** Another person with this name, ignoring case, or undefined if there is none. */
  namesake(person, name) {
    const key = (text) => text.normalize("NFKC").toLowerCase();
    return this.people.find((k) => k !== person && key(this.title(k)) === key(name));
  }

  rename(person, name) {
    if (name && name !== this.title(person)) this.#do({ kind: "rename", person, name });
  }

  merge(person, into) {
    this.#do({ kind: "merge", person, into });
  }

  /** Reassign a turn. An index one past the last person creates a new person. */
  give(turn, person) {
    if (turn.person !== person) this.#do({ kind: "give", turn: turn.id, person });
  }

  /**
   * Split a turn, and return the second part's id. Returns null if `time` is too near either end.
   */
  split(turn, time) {
    if (time <= turn.start + SHORTEST_TURN_SECONDS || time >= turn.end - SHORTEST_TURN_SECONDS) return null;
    const ids = [turn.id, this.lastId + 1];
    this.#do({ kind: "split", turn: turn.id, times: [toMs(time)], ids });
    return ids[1];
  }

  delete(turn) {
    if (this.turns.length > 1) this.#do({ kind: "delete", turn: turn.id });
  }

  cut(one, other) {
    const [start, end] = [Math.min(one, other), Math.max(one, other)].map(toMs);
    if (start < end) this.#do({ kind: "cut", start, end });
  }

  /** Correct the transcript. Each change replaces consecutive `words` of a `turn` with `text`. */
  correct(changes) {
    const operations = changes.flatMap(({ turn, words, text }) => {
      const texts = text.split(/\s+/).filter(Boolean);
      if (texts.join(" ") === words.map(({ word }) => word).join(" ")) return [];
      const [{ start, attached }, { end }] = [words[0], words.at(-1)];
      const edge = (k) => toMs(start + ((end - start) * k) / texts.length);
      const times = (k) => (texts.length === words.length ? words[k] : { start: edge(k), end: edge(k + 1) });
      const made = (word, k) => ({ word, start: times(k).start, end: times(k).end, probability: 1, attached: !k && attached });
      return [{ kind: "correct", turn: turn.id, old: words, new: texts.map(made) }];
    });
    if (operations.length) this.#do(...operations);
  }

  undo() {
    this.#undone.push(...this.#steps.splice(-1));
    this.#save();
  }

  redo() {
    this.#steps.push(...this.#undone.splice(-1));
    this.#save();
  }

  #do(...operations) {
    this.#steps.push(operations);
    this.#undone = [];
    this.#save();
  }

  #save() {
    this.store.write(this.#steps);
    this.#replay();
  }

  #load() {
    this.#steps = this.store.read() ?? [];
    this.#undone = [];
    this.#replay();
  }

  #replay() {
    const asWord = ([word, start, end, probability, attached]) => ({ word, start, end, probability, attached });
    const turns = new Map(this.data.turns.map((turn) => [turn.id, { ...turn, person: turn.track, words: turn.words.map(asWord) }]));
    this.names = this.data.people.map(({ name }) => name);
    this.owners = [...this.names.keys()];
    this.cuts = [];
    this.lastId = this.data.turns.reduce((most, { id }) => Math.max(most, id), 0);
    // Drop saved operations that do not apply, such as corrections to a replaced transcript.
    this.#steps = this.#steps.map((step) => step.filter((one) => this.#apply(one, turns))).filter((step) => step.length);
    this.turns = [...turns.values()].sort((a, b) => a.start - b.start || a.id - b.id);
    this.dispatchEvent(new Event("change"));
  }

  /** Apply one operation. Returns false if the turn or words that it refers to do not exist. */
  #apply(operation, turns) {
    const { kind, person, into } = operation;
    const turn = turns.get(operation.turn);
    if ("turn" in operation && !turn) return false;
    if (kind === "rename") this.names[person] = operation.name;
    if (kind === "give") this.names[(turn.person = person)] ??= "";
    if (kind === "delete") turns.delete(turn.id);
    if (kind === "cut") this.cuts.push(operation);
    if (kind === "merge") {
      for (const other of turns.values()) if (other.person === person) other.person = into;
      this.owners = this.owners.map((owner) => (owner === person ? into : owner));
      this.names[into] ||= this.names[person];
    }
    if (kind === "split") {
      const [[time], [, id]] = [operation.times, operation.ids];
      const words = turn.words.splice(turn.words.filter((word) => middle(word) < time).length);
      turns.set(id, { ...turn, id, start: time, words });
      turn.end = time;
      this.lastId = id;
    }
    if (kind === "correct") {
      const isAt = (first) => (old, k) => turn.words[first + k]?.word === old.word && turn.words[first + k].start === old.start;
      const first = turn.words.findIndex((_, k) => operation.old.every(isAt(k)));
      if (first < 0) return false;
      turn.words.splice(first, operation.old.length, ...operation.new);
    }
    return true;
  }
}
