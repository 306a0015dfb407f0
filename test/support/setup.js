import { findServerBinary } from "../../src/local/server-binary.js";

export default async function setup(project) {
  project.provide("redisBinary", await findServerBinary((folder) => console.log(`Unpacking Redis into ${folder}`)));
}
