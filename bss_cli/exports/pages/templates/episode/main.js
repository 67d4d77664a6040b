// The entry point. It connects the components, playback buttons, file errors and links in warnings.

const data = JSON.parse(one("#episode-data").textContent);
const spares = JSON.parse(one("#episode-spares").textContent);
const excerpts = document.querySelectorAll(".track audio");
const deck = new Deck(data.tracks, data.seconds, data.tracks.map((_, k) => excerpts[spares[k]]?.src));
const edits = new Edits(data, storage(`bss ${data.id} operations`));
const timeline = new Timeline(data, deck, edits);
const position = storage(`bss ${data.id} position`);

function drawTransport() {
  const heard = data.tracks.filter((_, k) => !deck.voices[k].muted).map(({ file }) => file);
  one("#play").textContent = deck.isPlaying ? "Pause" : "Play";
  one("#original").setAttribute("aria-pressed", deck.isOriginal);
  one("#all").hidden = !deck.chosen.size;
  one("#hearing").textContent = heard.length < 3 ? heard.join(" and ") : `${heard.length} tracks`;
}

const faults = new Map();
deck.addEventListener("fault", ({ detail: { file, fault } }) => {
  faults.set(file, element("li", {}, `The file ${file} ${fault}. This page needs the complete file in the same folder.`));
  one("#missing").replaceChildren(...faults.values());
  one("#missing").hidden = false;
});
deck.addEventListener("change", drawTransport);
for (const kind of ["time", "seek"]) deck.addEventListener(kind, () => (one("#now").textContent = clock(deck.time)));
for (const kind of ["pagehide", "visibilitychange"]) window.addEventListener(kind, () => position.write(deck.time));

one("#play").onclick = () => deck.toggle();
one("#all").onclick = () => deck.solo([]);
one("#zoom-in").onclick = () => timeline.zoom(3);
one("#zoom-out").onclick = () => timeline.zoom(1 / 3);
one("#original").disabled = !data.tracks.some(({ kind }) => kind === "original");
one("#original").onclick = () => {
  deck.isOriginal = !deck.isOriginal;
  deck.route();
};
for (const link of document.querySelectorAll(".warnings a")) {
  const tracks = data.about[link.closest("li").dataset.warning] ?? [];
  link.onclick = (event) => {
    event.preventDefault();
    deck.playOnly(tracks, Number(link.dataset.time));
  };
}

showPeople(data, deck, edits);
if (data.has_turns) showChosen(timeline, edits);
showCutting(deck, edits);
showSaving(data, edits);
if (data.has_words) showSearch(edits, new TranscriptView(deck, edits, timeline));
listenToKeys(data, deck, edits, timeline);
deck.seek(position.read() ?? 0);
