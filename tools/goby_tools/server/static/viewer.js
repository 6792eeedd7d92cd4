// Shows the served archives in igv.js. The page's query may give `locus` and `genome`.
"use strict";

const FIRST_VIEW_BASES = 2000;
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
  const [name, length] = (await (await load(reference.indexURL ?? reference.url)).text()).split(/[\t\n]/, 2);
  if (!name) throw new Error("The archives name no reference sequences.");

  const browser = await igv.createBrowser(element("browser"), {
    loadDefaultGenomes: false,
    search: false,
    reference: { id: asText(genome ?? "no genome"), wholeGenomeView: false, ...reference },
    locus: parameters.get("locus") || `${name}:1-${Math.min(Number(length), FIRST_VIEW_BASES)}`,
    tracks: reads.map((id) => ({
      type: "alignment",
      sourceType: "htsget",
      format: "bam",
      name: asText(id),
      url: urlOf("reads", id),
    })),
  });
  browser.on("trackclick", describe);
  window.igvBrowser = browser;
}

start().catch((error) => {
  element("problem").textContent = error.message ?? error;
});
