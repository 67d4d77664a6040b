// The edited turns as a CSV file, and the command that makes tracks of them.

function turnsCsv(edits) {
  // A spreadsheet would run text that starts like a formula, and `bss` takes the apostrophe off.
  const cell = (text) => `"${text.replace(/^[-=+@]/, "'$&").replaceAll('"', '""')}"`;
  const speaker = (person) => cell(edits.names[person] || `source${person + 1}`);
  const rows = edits.turns.map(({ start, end, person }) => `${start},${end},${speaker(person)}\r\n`);
  return `\ufeffstart,end,speaker\r\n${rows.join("")}`;
}

/** Other turns get another name, or the browser would number them and the command take the old. */
function turnsFileName(recording, text) {
  const digest = [...text].reduce((sum, letter) => (Math.imul(sum, 31) + letter.codePointAt(0)) >>> 0, 0);
  return `${recording.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-/, "") || "talk"}-turns-${digest.toString(36)}.csv`;
}

function reviseCommand(file) {
  const path = decodeURIComponent(location.pathname).replace(/\/[^/]*$/, "");
  const isWindows = /^\/[A-Za-z]:/.test(path);
  const folder = location.protocol !== "file:" ? "RESULT" : isWindows ? path.slice(1) : path;
  const inQuotes = isWindows ? `"${folder}"` : `'${folder.replaceAll("'", "'\\''")}'`;
  return `bss revise ${/^[\w./:-]+$/.test(folder) ? folder : inQuotes} --turns ${file}`;
}

function showSaving(recording, edits) {
  const draw = () => {
    const text = turnsCsv(edits);
    const download = turnsFileName(recording, text);
    one("#saving").hidden = one("#undo").disabled = !edits.isEdited;
    one("#redo").disabled = !edits.canRedo;
    one("#command").textContent = reviseCommand(download);
    one("#save").onclick = () => {
      const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
      element("a", { href, download }).click();
    };
  };
  one("#copy").onclick = () => {
    getSelection().selectAllChildren(one("#command"));
    navigator.clipboard?.writeText(one("#command").textContent).catch(() => {});
  };
  one("#undo").onclick = () => edits.undo();
  one("#redo").onclick = () => edits.redo();
  edits.addEventListener("change", draw);
  draw();
}
