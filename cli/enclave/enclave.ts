import { dirname } from 'node:path'
import type { Command } from 'commander'
import { readJson, readText } from '../../config/files.ts'
import { builtFile } from '../../config/package-root.ts'
import { buildImage, rootfsOf } from '../../enclave/image/build.ts'
import { type Bundle, bundleProgram } from '../../enclave/image/bundle.ts'
import { type Inputs, inputsSchema, pinInputs, readPinned, trialMark } from '../../enclave/image/inputs.ts'
import { checkKernel } from '../../enclave/image/kernel.ts'
import { type ImageSigner, readSigner } from '../../enclave/image/signature.ts'
import { tryRootfs } from '../../enclave/image/trial.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { printJson, tell } from '../output.ts'
import { addChecks } from './check.ts'
import { readImageConfig } from './config.ts'
import { printPcrs, writeImage } from './image-file.ts'
import { runProxy } from './proxy.ts'
import { superviseEnclave } from './supervise.ts'

interface BuildOptions {
  inputs: string
  imageConfig: string
  out: string
  certificate?: string
  keyFile?: string
  json?: boolean
}

const bundle = (): Promise<Bundle> => bundleProgram(builtFile('enclave/main.js'))

async function pin(options: { blobs: string; node?: string; socat: string }): Promise<void> {
  const { node = process.execPath } = options
  const program = await bundle()
  const inputs = pinInputs({ ...options, node, bundle: program })
  const warning = checkKernel(readPinned(inputs.kernel, '.'), readPinned(inputs.nsm, '.'))
  // Here and not in `build`, which holds the release key or is given a stranger's binaries, and so runs none.
  tryRootfs(rootfsOf({ inputs, folder: '.', bundle: program }), node)
  if (warning) tell(`warning: ${warning}`)
  printJson({ ...inputs, tried: trialMark(inputs) })
}

/** Catches a slip, not a forgery: a Node put in by hand would skip the trial. */
async function readInputs(file: string): Promise<Inputs> {
  const inputs = schema.parse(inputsSchema, await readJson(file), file)
  if (!inputs.tried)
    tell(`warning: ${file} does not say that its Node starts inside the image: bsad enclave pin tries that`)
  else if (inputs.tried !== trialMark(inputs))
    throw new InvalidInputError(
      `${file} names another Node than the one that was tried inside the image: run bsad enclave pin with --node`,
    )
  return inputs
}

async function signerOf({ certificate, keyFile }: BuildOptions): Promise<ImageSigner | undefined> {
  if (!certificate && !keyFile) return undefined
  if (!certificate || !keyFile) throw new InvalidInputError('--certificate and --key-file go together')
  return readSigner(
    { certificate: await readText(certificate), key: await readText(keyFile) },
    Date.now() / 1000,
  )
}

async function build(options: BuildOptions): Promise<void> {
  const { out } = options
  const signer = await signerOf(options)
  const config = await readImageConfig(options.imageConfig)
  const { file, pcrs } = buildImage({
    inputs: await readInputs(options.inputs),
    folder: dirname(options.inputs),
    config: JSON.stringify(config),
    bundle: await bundle(),
    signer,
  })
  await writeImage(out, file)
  if ((config.checkpointThreshold ?? 1) === 1)
    tell(
      'warning: this image believes any one checkpoint signer, for the life of its keys: new AOs should have a threshold of several',
    )
  tell(
    signer
      ? `wrote ${out}`
      : `wrote ${out}, unsigned: it holds no AO key until a release's signature is attached`,
  )
  printPcrs(pcrs, options)
}

/** Adds `bsad enclave`. */
export function register(program: Command): void {
  const enclave = program.command('enclave').description("build, check and run the AO's enclave image")

  enclave
    .command('pin')
    .description(
      "hash an image's inputs on this machine, try its Node under chroot, and print the list that build takes",
    )
    .option('--blobs <folder>', "AWS's bzImage, cmdline, init and nsm.ko", '/usr/share/nitro_enclaves/blobs')
    .option('--node <file>', 'the Node binary (default: this one)')
    .option('--socat <file>', 'a socat binary with vsock', '/usr/bin/socat')
    .action(pin)

  enclave
    .command('build')
    .description('build the image from pinned inputs, and print PCR0, 1, 2 and 8')
    .requiredOption('--inputs <file>', 'what pin printed')
    .requiredOption('--image-config <file>', 'the chain, the registry and the checkpoint signers, as JSON')
    .requiredOption('--out <file>', 'where to write the image')
    .option('--certificate <file>', "the TO's release certificate, in PEM")
    .option('--key-file <file>', "that certificate's private key, in PEM")
    .option('--json', 'print the PCRs as JSON')
    .action(build)

  addChecks(enclave)

  enclave
    .command('run <image>')
    .description('on the parent instance: start the enclave, and stay until it ends or a signal ends it')
    .requiredOption('--cid <number>', "the enclave's vsock address")
    .option('--cpus <count>', "the enclave's vCPUs", '2')
    .option('--memory <mib>', "the enclave's memory", '2048')
    .option('--nitro-cli <file>', "AWS's command", 'nitro-cli')
    .action(superviseEnclave)

  enclave
    .command('proxy')
    .description(
      "on the parent instance: carry the relay's requests to the enclave, and the enclave's to KMS",
    )
    .requiredOption('--cid <number>', "the enclave's vsock address, as given to bsad enclave run")
    .requiredOption('--region <name>', "the AWS region of the AO's KMS key")
    .requiredOption('--socket <path>', "the Unix socket to create, which is the relay's enclave_socket")
    .option('--socat <file>', 'a socat binary with vsock', 'socat')
    .action(runProxy)
}
