// The sources play together from their files. The first one keeps the time, and the others follow.
{
  const episode = document.querySelector("#episode");
  const one = (selector) => episode.querySelector(selector);
  const all = (selector) => [...episode.querySelectorAll(selector)];
  const [voices, solos, rows] = [all("audio"), all(".solo"), all(".row")];
  const [lead, view, reel] = [voices[0], one(".window"), one(".reel")];
  const seconds = Number(episode.dataset.seconds);
  let zoom = 1;
  let sample = null; // while one plays: its voice, and when it ends

  function clock(time) {
    const text = new Date(1000 * (time % 3600)).toISOString().slice(14, 19);
    return time < 3600 ? text.replace(/^0/, "") : `${Math.floor(time / 3600)}:${text}`;
  }

  function route() {
    const chosen = solos.map((solo) => solo.getAttribute("aria-pressed") === "true");
    voices.forEach((voice, k) => {
      voice.muted = sample ? voice !== sample.voice : chosen.includes(true) && !chosen[k];
      rows[k].classList.toggle("muted", voice.muted);
    });
  }

  function playFrom(time, asSample = null) {
    sample = asSample;
    route();
    for (const voice of voices) {
      voice.currentTime = Math.min(Math.max(time, 0), seconds);
      voice.play().catch(() => {}); // a quick pause aborts the start, which is no fault
    }
  }

  function pause() {
    voices.forEach((voice) => voice.pause());
    sample = null;
    route();
  }

  const toggle = () => (lead.paused ? playFrom(lead.ended ? 0 : lead.currentTime) : pause());
  const needleX = () => (lead.currentTime / seconds) * reel.clientWidth;

  function setZoom(wanted) {
    zoom = Math.min(Math.max(wanted, 1), Math.max(seconds / 20, 1));
    reel.style.width = `${100 * zoom}%`;
    view.scrollLeft = needleX() - view.clientWidth / 2;
    const steps = [2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];
    const step = steps.find((size) => (size / seconds) * reel.clientWidth > 64) ?? seconds;
    const ticks = Array.from({ length: Math.max(Math.round(seconds / step), 1) }, (_, k) => {
      const tick = document.createElement("span");
      tick.textContent = clock(k * step);
      tick.style.left = `${(100 * k * step) / seconds}%`;
      return tick;
    });
    one(".ruler").replaceChildren(...ticks);
  }

  let wasInView = true;
  lead.addEventListener("timeupdate", () => {
    if (sample && lead.currentTime >= sample.end) pause();
    for (const voice of voices) {
      const isReady = !lead.seeking && !voice.seeking && voice.readyState > 2;
      if (isReady && Math.abs(voice.currentTime - lead.currentTime) > 0.15) {
        voice.currentTime = lead.currentTime;
      }
    }
    one("#now").textContent = clock(lead.currentTime);
    one(".needle").style.left = `${(100 * lead.currentTime) / seconds}%`;
    // The view follows the needle, unless the user has scrolled away from it.
    const isInView = () => Math.abs(needleX() - view.scrollLeft - view.clientWidth / 2) <= view.clientWidth / 2;
    if (wasInView && !isInView()) view.scrollLeft = needleX() - view.clientWidth / 10;
    wasInView = isInView();
  });
  lead.addEventListener("seeking", () => (wasInView = true));
  view.addEventListener("scroll", () => (wasInView = false));
  for (const kind of ["play", "pause"]) {
    lead.addEventListener(kind, () => (one("#play").textContent = lead.paused ? "Play" : "Pause"));
  }
  for (const voice of voices) {
    const complain = () => (one("#missing").hidden = false);
    if (voice.error) complain();
    voice.addEventListener("error", complain);
  }

  one("#play").addEventListener("click", toggle);
  one("#zoom-in").addEventListener("click", () => setZoom(zoom * 3));
  one("#zoom-out").addEventListener("click", () => setZoom(zoom / 3));
  window.addEventListener("resize", () => setZoom(zoom));
  reel.addEventListener("click", (event) => {
    const box = reel.getBoundingClientRect();
    playFrom(Number(event.target.dataset.start ?? ((event.clientX - box.left) / box.width) * seconds));
  });
  all(".person").forEach((person, k) => {
    person.querySelector(".sample")?.addEventListener("click", ({ target }) => {
      playFrom(Number(target.dataset.start), { voice: voices[k], end: Number(target.dataset.end) });
    });
    solos[k].addEventListener("click", () => {
      solos[k].setAttribute("aria-pressed", solos[k].getAttribute("aria-pressed") !== "true");
      route();
    });
  });

  // The page's other players and these never sound together, and the keys go to the latest.
  const claimKeys = ({ target }) => {
    const isOurs = voices.includes(target);
    document.body.dataset.keys = isOurs ? "episode" : "excerpt";
    if (!isOurs) pause();
    else document.querySelectorAll(".track audio").forEach((player) => player.pause());
  };
  document.body.dataset.keys = "episode";
  document.addEventListener("play", claimKeys, true);
  document.addEventListener("keydown", (event) => {
    const isOurs = document.body.dataset.keys === "episode";
    if (!isOurs || event.ctrlKey || event.metaKey || event.altKey) return;
    const skip = { ArrowLeft: -5, ArrowRight: 5 }[event.key];
    if (skip) playFrom(lead.currentTime + skip);
    else if (event.key === " " && !event.target.matches("button, summary")) toggle();
    else return;
    event.preventDefault();
  });

  setZoom(1);
}
