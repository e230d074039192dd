import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { derive } from '../../protocol/covenant/derive.ts'
import { freshPage } from '../../scripts/config-reference.ts'
import { blocksOf, pages, textOf } from '../support/manual.ts'

const anchorsOf = (page) =>
  [...textOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

describe("the manual's pages", () => {
  it('link only to files and headings that exist', () => {
    const broken = pages.flatMap((page) =>
      [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(
        ([link, path, anchor]) => {
          const target = path ? join(dirname(page), path) : page
          return existsSync(builtFile(`../${target}`)) && (!anchor || anchorsOf(target).includes(anchor))
            ? []
            : `${page}: ${link}`
        },
      ),
    )
    assert.deepEqual(broken, [])
  })

  it('name only source files that exist', () => {
    const named = pages.flatMap((page) => [
      ...textOf(page).matchAll(
        /`((?:protocol|config|rpc|daemon|plugins|enclave|cli|devnet|test|scripts)\/[\w/.-]+\.ts)`/g,
      ),
    ])
    assert.ok(named.length > 10)
    assert.deepEqual(
      named.map(([, path]) => path).filter((path) => !existsSync(builtFile(`../${path}`))),
      [],
    )
  })

  it('are all in the README', () =>
    assert.deepEqual(
      pages.slice(1).filter((page) => !textOf('README.md').includes(`](${page})`)),
      [],
    ))

  it('list the settings that the schemas have', async () =>
    assert.ok(
      textOf('docs/configuration.md') === (await freshPage()),
      'run `npx tsx scripts/config-reference.ts`',
    ))

  it('give an instance that derives', () =>
    assert.match(derive(JSON.parse(blocksOf('docs/protocol.md', 'json')[0])).addresses.VA.address, /^bcrt1p/))
})
