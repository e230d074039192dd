import { z } from 'zod'

const keyFile = z.string().min(1).meta({ path: true })
const replacement = (key: string) =>
  keyFile
    .optional()
    .describe(`A key file whose ${key} takes the place of the one in \`file\`.`)
    .meta({ path: true })

/** The `[keys]` table. */
export const keysConfig = z
  .strictObject({
    file: z.string().min(1).describe('The encrypted key file that `bsad init` wrote.').meta({ path: true }),
    ethereum_file: replacement('Ethereum key'),
    operator_file: replacement('Bitcoin operator key'),
    reserves_file: replacement('reserves key'),
    retired_files: z
      .array(keyFile)
      .max(16)
      .optional()
      .describe("A TO's earlier key files. Their deposits stay guarded, and their reserves are swept."),
    passphrase_file: z
      .string()
      .min(1)
      .optional()
      .describe('A file that holds the passphrase, which opens every key file.')
      .meta({ path: true }),
    passphrase: z
      .string()
      .optional()
      .describe('The passphrase itself. Give it as BSAD_KEYS__PASSPHRASE rather than here.')
      .meta({ secret: true }),
  })
  .describe('The keys. A node without this table is watch-only.')

/** The `[keys]` table, checked. */
export type KeysConfig = z.output<typeof keysConfig>
