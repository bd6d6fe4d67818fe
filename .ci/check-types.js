// Runs tsc over the console's JSDoc types.
//
// biome.json lists the modules that are exempt from both checks. tsc has no such list, and would guess wrong
// types for them, so it is given a copy of the tree in which each only declares its names.

import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const EXPORT = /^export (?:async )?(?:function\*?|const|let|class) ([\w$]+)|^export \{([^}]+)\}/gm;

const settings = (file) => JSON.parse(readFileSync(file, "utf8"));
const exempt = settings("biome.json").files.includes.filter((pattern) => pattern.startsWith("!"));
const copy = mkdtempSync(join(tmpdir(), "xmgw-types-"));

try {
  for (const path of ["tsconfig.json", ...settings("tsconfig.json").include]) {
    cpSync(path, join(copy, path), { recursive: true });
  }
  for (const pattern of exempt) {
    const file = join(copy, pattern.slice(1));
    const names = [...readFileSync(file, "utf8").matchAll(EXPORT)].flatMap(
      ([, one, several]) => one ?? several.match(/[\w$]+(?=\s*(,|$))/g),
    );
    const declarations = names.map((name) => `export const ${name}: any;\nexport type ${name} = any;\n`);
    writeFileSync(file.replace(/\.js$/, ".d.ts"), `${declarations.join("")}export {};\n`);
    rmSync(file);
  }
  process.exitCode = spawnSync(resolve("node_modules/.bin/tsc"), { cwd: copy, stdio: "inherit" }).status ?? 1;
} finally {
  rmSync(copy, { recursive: true });
}
