// The card for each person, with their name, speaking time and buttons.

/**
 * A menu of people, which calls `pick` with the chosen index. `offer` sets its label and entries.
 */
function peopleMenu(edits, prompt, pick) {
  const menu = element("select");
  menu.onchange = () => {
    const person = Number(menu.value);
    menu.value = "";
    menu.blur(); // so that the shortcuts work again
    pick(person);
  };
  // On a closed menu, an arrow or letter key would select an entry at once. Open the menu instead.
  menu.onkeydown = (event) => {
    const chooses = /^(Arrow.*|Home|End|Page.*|\S)$/.test(event.key) && !(event.ctrlKey || event.metaKey || event.altKey);
    if (!chooses) return;
    event.preventDefault();
    menu.showPicker?.();
  };
  menu.offer = (label, people) => {
    const title = (k) => (k < edits.names.length ? edits.title(k) : "a new person");
    const options = people.map((k) => element("option", { value: k }, title(k)));
    const texts = (items) => JSON.stringify(items.map(({ value, text }) => [value, text]));
    if (!menu.options.length || texts([...menu.options].slice(1)) !== texts(options)) {
      menu.replaceChildren(element("option", { value: "", hidden: true }, prompt), ...options);
      menu.value = "";
    }
    menu.setAttribute("aria-label", label);
    menu.hidden = !people.length;
  };
  return menu;
}

function nameField(edits, k) {
  const field = element("input", { dir: "auto", title: "Rename" });
  field.onkeydown = ({ key, isComposing }) => {
    if (key === "Escape") field.value = edits.title(k);
    if ((key === "Enter" || key === "Escape") && !isComposing) field.blur();
  };
  field.onblur = () => {
    const name = field.value.trim();
    const namesake = name === edits.title(k) ? undefined : edits.namesake(k, name);
    field.value = edits.title(k);
    if (namesake === undefined) edits.rename(k, name);
    else if (confirm(`${edits.title(namesake)} is someone else's name. Merge the two into one person?`)) {
      edits.merge(k, namesake);
    }
  };
  return field;
}

function showPeople(data, deck, edits) {
  const spoken = (turns) => turns.reduce((sum, { start, end }) => sum + end - start, 0);
  const cards = new Map(); // reused across edits, so that a redraw loses no click or keystroke
  const checks = element("div", { className: "checks faint", hidden: !data.marks.length }, "To check");

  function newCard(k) {
    const facts = data.people[k] ?? {};
    const toggleSolo = () => {
      const [tracks, solos] = [edits.tracksOf(k), [...deck.chosen]];
      const rest = solos.filter((track) => !tracks.includes(track));
      deck.solo(rest.length < solos.length ? rest : [...rest, ...tracks]);
    };
    const name = data.has_turns ? nameField(edits, k) : element("b", {}, edits.title(k));
    const sample = facts.sample && button("Sample", "", () => deck.sample(k, ...facts.sample), "sample");
    const solo = button("Solo", "", toggleSolo, "solo");
    const menu = data.has_turns ? peopleMenu(edits, "Merge", (other) => edits.merge(k, other)) : null;
    const time = element("span");
    const gain = facts.overlap_db == null ? "" : ` · ${facts.overlap_db.toFixed(0)} dB in overlaps`;
    const card = element(
      "div",
      { className: "person", style: colour(k), title: facts.file ?? "" },
      name,
      element("span", { className: "faint" }, time, element("span", { className: "optional" }, gain)),
      element("span", { className: "actions" }, sample ?? null, solo, menu),
    );
    card.update = (people) => {
      const title = edits.title(k);
      const seconds = spoken(lane(data, edits, k));
      time.textContent = clock(seconds);
      if (data.has_turns) time.textContent += ` · ${Math.round((100 * seconds) / (spoken(edits.turns) || 1))}%`;
      if (name !== document.activeElement) name.value = title;
      name.setAttribute("aria-label", `Name of ${title}`);
      sample?.setAttribute("aria-label", `Sample of ${title}`);
      solo.setAttribute("aria-label", `Solo ${title}`);
      menu?.offer(`Merge ${title} into`, people.filter((other) => other !== k));
      card.tracks = edits.tracksOf(k);
    };
    return card;
  }

  function drawSolos() {
    document.querySelectorAll(".person").forEach((card, k) => {
      const isSolo = card.tracks.every((track) => deck.chosen.has(track));
      card.querySelector(".solo").setAttribute("aria-pressed", isSolo);
      const isMuted = card.tracks.every((track) => deck.voices[track].muted);
      one(".rows").children[k].classList.toggle("muted", isMuted);
    });
  }

  function draw() {
    const people = edits.people;
    for (const k of people) cards.set(k, cards.get(k) ?? newCard(k)).get(k).update(people);
    placeChildren(one(".people"), [...people.map((k) => cards.get(k)), checks]);
    drawSolos();
  }

  edits.addEventListener("change", draw);
  deck.addEventListener("change", drawSolos);
  draw();
}
