// All tracks share one play position, so that switching compares the same moment.
const tracks = [...document.querySelectorAll(".track")];
const players = tracks.map((track) => track.querySelector("audio"));
let current = players[0];

function select(player) {
  if (player === current) return;
  const previous = current;
  current = player;
  previous.pause();
  player.currentTime = previous.ended ? 0 : previous.currentTime;
}

function play(player) {
  select(player);
  // Switching again quickly aborts this play() call, which is harmless.
  player.play().catch(() => {});
}

function draw() {
  const share = current.currentTime / current.duration || 0;
  document.body.style.setProperty("--position", `${100 * share}%`);
  tracks.forEach((track, k) => track.classList.toggle("current", players[k] === current));
  requestAnimationFrame(draw);
}

tracks.forEach((track, k) => {
  const player = players[k];
  const picture = track.querySelector(".picture");
  player.addEventListener("play", () => select(player));
  player.addEventListener("seeking", () => {
    if (player !== current) current.currentTime = player.currentTime;
  });
  picture.addEventListener("click", (event) => {
    const box = picture.getBoundingClientRect();
    play(player);
    player.currentTime = ((event.clientX - box.left) / box.width) * player.duration || 0;
  });
});

document.querySelectorAll(".turn").forEach((turn) => {
  turn.addEventListener("click", () => {
    const player = players[turn.dataset.track];
    play(player);
    player.currentTime = turn.dataset.start;
  });
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (document.body.dataset.keys === "episode" || event.target.matches("input, select")) return;
  const step = { j: 1, k: -1 }[event.key];
  if (step) play(players.at((players.indexOf(current) + step) % players.length));
  if (event.key === " " && !event.target.matches("audio")) {
    event.preventDefault();
    if (current.paused) play(current);
    else current.pause();
  }
});

// Stop Firefox from clicking the focused button when Space is released.
document.addEventListener("keyup", (event) => {
  if (event.key === " " && event.target.matches("button, summary")) event.preventDefault();
});

document.querySelector("#excerpt")?.addEventListener("toggle", ({ target }) => {
  if (target.open) return;
  current.pause();
  document.body.dataset.keys = "episode";
});

draw();
