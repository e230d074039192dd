import { readdirSync, readFileSync } from 'node:fs'
import { builtFile } from '../../config/package-root.ts'

/** The README and every page under docs/, by their paths from the root. */
export const pages = [
  'README.md',
  ...readdirSync(builtFile('../docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
]

export const textOf = (page) => readFileSync(builtFile(`../${page}`), 'utf8')

/** A page's code blocks in one language. */
export const blocksOf = (page, language) =>
  [...textOf(page).matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2])

/** A page's shell commands. One takes more than a line after a backslash, or with a here-document. */
export const commandsOf = (page) =>
  blocksOf(page, 'sh').flatMap((block) => block.match(/^.*<<END\n[\s\S]*?^END$|^(.*\\\n)*.+$/gm) ?? [])
