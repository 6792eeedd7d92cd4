// Shows the served archives in igv.js. The page's query may give `locus` and `genome`.
"use strict";

const FIRST_VIEW_BASES = 2000;
const FLANK_BASES = 20;
const parameters = new URLSearchParams(location.search);
const element = (id) => document.getElementById(id);
const urlOf = (...parts) => new URL(parts.map(encodeURIComponent).join("/"), location.href).href;

// igv.js takes labels and pop-ups as markup, and names in files may hold anything.
const asText = (value) => String(value).replace(/[&<>"']/g, (letter) => `&#${letter.charCodeAt(0)};`);

function describe(track, items) {
  const rows = (items || []).map((item) => {
    if (typeof item !== "string") {
      return item.name === undefined ? "" : `<div><span>${asText(item.name)}</span> ${asText(item.value)}</div>`;
    }
    return /^<hr\/?>$/.test(item) ? "<hr>" : `<div>${asText(item.replace(/^<\/?(ul|li)>|<\/li>$/g, ""))}</div>`;
  });
  return rows.join("") || false;
}

async function load(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: ${response.status} ${response.statusText}`);
  return response;
}

// igv.js puts a sequence's name into an htsget request unescaped, where #, &, + and % mean something else.
function escapeNamesInRequests(lengths) {
  const open = XMLHttpRequest.prototype.open;
  XMLHttpRequest.prototype.open = function (method, url, ...rest) {
    const [, before, name, after] = /^(.*?[?&]referenceName=)(.*)(&start=-?\d+&end=\d+)$/.exec(url) ?? [];
    return open.call(this, method, lengths.has(name) ? before + encodeURIComponent(name) + after : url, ...rest);
  };
}

// igv.js splits what is searched for at spaces, and each locus at its first colon. A name may hold both.
// So it is handed the text already split, each locus as fields between tabs, which it reads if there is a colon.
function searchable(text, lengths) {
  const fieldsOf = (locus) => {
    if (lengths.has(locus)) return `${locus}\t1\t${lengths.get(locus)}\t:`;
    const [, name, first, last] = /^(.*):([\d,]+)(?:-([\d,]+))?$/.exec(locus) ?? [];
    if (!lengths.has(name) || !/[: ]/.test(name)) return undefined;
    const start = Number(first.replaceAll(",", ""));
    return [name, ...(last ? [start, last] : [Math.max(start - FLANK_BASES, 1), start + FLANK_BASES]), ":"].join("\t");
  };
  const whole = fieldsOf(text.trim());
  const loci = whole ? [whole] : text.split(" ").map((locus) => fieldsOf(locus) ?? locus);
  return Object.assign(new String(text), { split: () => loci });
}

function offerGenomes(genomes, chosen) {
  element("choice").hidden = genomes.length < 2;
  for (const id of genomes) element("genome").add(new Option(id, id, false, id === chosen));
  element("genome").addEventListener("change", (event) => {
    location.search = new URLSearchParams({ genome: event.target.value });
  });
}

async function start() {
  const { reads, genomes } = await (await load("files")).json();
  const genome = genomes.find((id) => id === parameters.get("genome")) ?? genomes[0];
  element("files").textContent = reads.join(", ");
  offerGenomes(genomes, genome);

  const reference = genome === undefined
    ? { format: "chromsizes", url: urlOf("sizes") }
    : { fastaURL: urlOf("genomes", genome, "genome.fa"), indexURL: urlOf("genomes", genome, "genome.fa.fai") };
  const lines = (await (await load(reference.indexURL ?? reference.url)).text()).split("\n").filter(Boolean);
  const lengths = new Map(lines.map((line) => line.split("\t", 2)));
  if (!lengths.size) throw new Error("The archives name no reference sequences.");
  const [[name, length]] = lengths;
  const locus = parameters.get("locus") || `${name}:1-${Math.min(Number(length), FIRST_VIEW_BASES)}`;
  escapeNamesInRequests(lengths);

  const browser = await igv.createBrowser(element("browser"), {
    loadDefaultGenomes: false,
    search: false,
    reference: { id: asText(genome ?? "no genome"), wholeGenomeView: false, ...reference },
    locus: searchable(locus, lengths),
    tracks: reads.map((id) => ({
      type: "alignment",
      sourceType: "htsget",
      format: "bam",
      name: asText(id),
      url: urlOf("reads", id),
    })),
  });
  const search = browser.search.bind(browser);
  browser.search = (text, ...rest) => search(typeof text === "string" ? searchable(text, lengths) : text, ...rest);
  browser.on("trackclick", describe);
  window.igvBrowser = browser;
}

start().catch((error) => {
  element("problem").textContent = error.message ?? error;
});
